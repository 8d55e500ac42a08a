"""`python app.py` starts the dashboard; `app:server` is for gunicorn."""

import sys

if __name__ == "__main__":
    from dashboard.cli.main import main

    main(["serve", *sys.argv[1:]])
elif __name__ != "__mp_main__":  # The name under which a spawned worker imports this file.
    from dashboard.ui.application import create_server

    server = create_server()
