"""This package serves the HTTP API and the dashboard.

Start at `api.create_app`, which puts the routers together behind the access checks of `guard`. The
routes read the database and never the running engine, so they show only what is committed.

To add a route:

1. Write it in the module for its subject, inside that module's function `*_routes`. For a new
   subject, write such a function, which returns an `APIRouter`, and add it in `create_app`.
2. Make it a plain `def` if it uses the database. FastAPI then runs it in a thread, where it cannot
   hold up the service's event loop.
3. Read a part through `PartView`. An unknown channel or part then becomes 404, and a `StorageError`
   503. To return rows in pages or as CSV, use `tables`.
4. Declare the response as a pydantic model: beside the route, or in `schemas` if a command or a
   webhook shares it. The route's docstring appears in the API's documentation, at /docs.
5. The path, the function's name, and the model's name and fields are public, so add them to
   tests/public_names.txt. Test the route in tests/monitor/web.
"""
