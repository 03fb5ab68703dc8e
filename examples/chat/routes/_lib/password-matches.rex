// Whether this is that user's password. Each address gets ten tries a minute.
extern name: string | none
extern password: string | none

when db.incr(`sign-ins:${ip}`, 1, {ttl: 60}) > 10 do
  lib.refuse(429, "That was too many tries. Please wait a minute.")
end
user = name and json.parse(db.get(`user:${name}`))
user and crypto.password-verify(password or "", user.password-hash)
