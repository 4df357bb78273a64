"""This package is the `strainwatch` command line.

- `app.py` registers the commands, in the order in which `--help` lists them.
- `commands/` has a module for each command or family of commands. One with helpers of its own is a
  package, with the command in its `__init__.py`.
- `output/` draws tables and writes to the terminal.
- `demo/` is the simulated vehicle of `strainwatch demo`.
- The other modules hold what several commands share, such as options and opening the database.

To add a command:

1. Write a function in a module of `commands/`; `commands/init.py` is a short example. Its
   parameters are its options, and its docstring is its help. `options.py` has the usual options.
2. Import what does the work inside that function. `--help` imports every command's module, so at
   its top that module must not import numpy, pydantic, SQLAlchemy, rich or the like, even
   indirectly. A command's helper modules may import anything at their top.
3. Raise `InputError` (exit code 2) or `ServiceError` (exit code 1) to fail with one plain message.
4. Register the function in `app.py`.
5. Add the command and its options to tests/public_names.txt, and document them.
"""
