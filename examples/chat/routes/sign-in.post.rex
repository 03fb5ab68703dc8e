when db.incr(`sign-ins:${ip}`, 1, {ttl: 60}) > 10 do
  lib.refuse(429, "That was too many tries. Please wait a minute.")
end

name = isString(req.form.name).trim().lower()
user = name and json.parse(db.get(`user:${name}`))
unless user and crypto.password-verify(isString(req.form.password) or "", user.password-hash) do
  lib.refuse(401, "That name and password don't match.")
end
lib.start-session(name)
