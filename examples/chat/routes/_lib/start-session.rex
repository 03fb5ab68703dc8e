// Signs a user in, and sends them to the first room. The database holds only the token's hash.
extern name: string

token = crypto.random(32)
seconds = config.session_days * 86400
db.set(`session:${crypto.hash("sha256", token)}`, name, {ttl: seconds})
res.cookie("session", token, {max-age: seconds})
res.redirect(`/rooms/${config.first_room}`, 303)
