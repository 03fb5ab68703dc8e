// Changes the caller's account. Other records point to its id, so they follow a new name.

input = lib.input("user")
// Hashing is slow, so it comes before the transaction, which may be tried again.
hash = input.password and crypto.password-hash(input.password)

db.begin()
before = json.parse(db.get(`user:${viewer.id}`))
user = {...before, ...input, password: none, password-hash: hash or before.password-hash}
lib.user.save(user, before)
lib.user.account(user, token)
