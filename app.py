"""`python app.py` starts the dashboard; `app:server` is for gunicorn."""

import sys

if __name__ == "__main__":
    from dashboard.cli.main import main

    main(["serve", *sys.argv[1:]])
elif __name__ != "__mp_main__":  # The name under which a spawned worker imports this file.
    from dashboard.errors import UserError
    from dashboard.ui.application import create_server

    try:
        server = create_server()
    except UserError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(3)  # With this code gunicorn stops, rather than start the worker again.
