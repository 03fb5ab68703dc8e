extern viewer: {id: integer, *: unknown} | none

unless viewer do lib.refuse(401, "token", headers.authorization and "is invalid" or "is missing") end
