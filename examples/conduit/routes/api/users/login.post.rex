input = lib.input("user", ["email", "password"], config.fields.login)
user = sql`select * from users where email_key = ${input.email.lower()}`.0
unless user and crypto.password-verify(input.password, user.password_hash) do
  lib.refuse(401, "credentials", "invalid")
end
lib.user.account(user)
