when key = secrets.SIGNING_KEY or db.get("signing-key") do return key end

// Several first requests may get here at once. One wins, and all read its key.
db.cas("signing-key", none, crypto.random(32))
db.get("signing-key")
