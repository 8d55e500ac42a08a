"""All that is scheduled, in four words.

- A *computation* is slow work whose result is cached, such as a dataset's fits.
- A *step* is a piece of one: a single call, which can be made anywhere.
- An *executor* makes such calls, on threads, on worker processes or on a cluster.
- A *job* is work that the server does in the background. It waits in the `queue`, the `runner`
  starts it, and `kinds` says what it does.

Commands and the library need no jobs: they give a computation an executor, and wait.
"""
