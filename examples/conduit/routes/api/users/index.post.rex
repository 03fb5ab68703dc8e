input = lib.input("user", ["username", "email", "password"])
hash = crypto.password-hash(input.password)

db.begin()
user = {id: lib.next-id("user"), username: input.username, email: input.email, bio: null, image: null, password-hash: hash}
lib.user.save(user)
res.status = 201
lib.user.account(user)
