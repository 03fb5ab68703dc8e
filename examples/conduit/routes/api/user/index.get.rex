// The caller's own account.

{user: {...viewer, id: none, password-hash: none, token: token}}
