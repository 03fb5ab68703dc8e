// Ends the request with an error in Conduit's shape.
extern code: integer
extern field: string
extern message: string

res.abort(code, {errors: {(field): [message]}})
