"""The kinds of job. Each module here that defines ``KIND`` becomes a route."""
