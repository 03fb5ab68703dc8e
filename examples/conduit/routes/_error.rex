// The server's own failures, in the shape that Conduit clients expect.

res.headers.access-control-allow-origin = "*"
{errors: {request: [error.code.replace-all("_", " ")]}}
