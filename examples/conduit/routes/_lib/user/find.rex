// The user with this username or email, in any letter case, or none.
extern field: string
extern name: string

id = db.get(`${field}:${name.lower()}`)
id and json.parse(db.get(`user:${id}`))
