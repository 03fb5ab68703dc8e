when key = secrets.SIGNING_KEY or db.get("signing-key") do return key end

key = crypto.random(32)
db.set("signing-key", key)
key
