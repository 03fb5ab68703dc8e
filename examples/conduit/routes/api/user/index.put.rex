u = lib.user.changed(viewer, lib.input("user"))
sql`update users set username = ${u.username}, username_key = ${u.username_key}, email = ${u.email}, email_key = ${u.email_key},
  password_hash = ${u.password_hash}, bio = ${u.bio}, image = ${u.image} where id = ${viewer.id}`
lib.user.account(u, token)
