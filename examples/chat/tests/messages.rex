// What a socket's script does with a message.

key = crypto.random(16)
first = lib.receive("general", "ada", key, " Hello ")
assert-equal([first.key, first.messages.0.text], [key, "Hello"])
assert-equal(lib.receive("general", "ada", key, " Hello "), first)
assert-equal(db.list("message:").size, 1)

before = db.list("")
assert(lib.receive("general", "ada", crypto.random(16), " ").problem)
assert-equal(db.list(""), before)
for number in 2..config.messages_per_minute do
  assert-equal(lib.receive("general", "ada", crypto.random(16), `${number}`).problem, none)
end
assert(lib.receive("general", "ada", crypto.random(16), "One more").problem.contains("too many"))
assert-equal(lib.receive("general", "ada", key, " Hello "), first)
assert-equal([db.list(prefix).size for prefix in ["message:", "received:"]], [config.messages_per_minute, config.messages_per_minute])
