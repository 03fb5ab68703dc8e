// Signs a new user up.

name = isString(req.form.name).trim().lower()
unless regex.match("^[a-z0-9_]{2,20}$", name) do
  lib.refuse(422, "A name is 2 to 20 letters, digits or underscores.")
end
password = isString(req.form.password)
unless password.size >= 8 <= 1000 do lib.refuse(422, "A password is 8 to 1,000 characters.") end
avatar = req.files.avatar.bytes
when avatar do
  unless lib.image-type(avatar) and avatar.size <= config.max_avatar_kb * 1000 do
    lib.refuse(422, `A picture is a PNG, JPEG, GIF or WebP of up to ${config.max_avatar_kb} kB.`)
  end
end

// The user, the picture, the job and the session are all stored, or none is.
when name == config.bot or db.get(`user:${name}`) do
  // A double click sends the form twice, and the browser keeps only the second answer.
  // The commit makes the count of guesses a counter, which holds before the slow check begins.
  db.commit()
  unless lib.password-matches(name, password) do lib.refuse(409, "That name is taken.") end
else
  db.set(`user:${name}`, {password-hash: crypto.password-hash(password), joined: time.now()})
  when avatar do blobs.put(`avatar:${name}`, avatar, {type: lib.image-type(avatar)}) end
  jobs.enqueue("welcome", {name: name})
end
lib.start-session(name)
