name = isString(req.form.name).trim().lower()
unless lib.password-matches(name, isString(req.form.password)) do
  lib.refuse(401, "That name and password don't match.")
end
lib.start-session(name)
