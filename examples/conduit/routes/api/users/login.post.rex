input = lib.input("user", ["email", "password"], config.fields.login)
user = lib.user.find("email", input.email)
unless user and crypto.password-verify(input.password, user.password-hash) do
  lib.refuse(401, "credentials", "invalid")
end
lib.user.account(user)
