// What a socket's script does with a message.

key = crypto.random(16)
first = lib.receive("general", "ada", key, " Hello ")
assert-equal([first.key, first.messages.0.text], [key, "Hello"])
assert-equal(lib.receive("general", "ada", key, " Hello "), first)
assert-equal(db.list("message:").size, 1)

assert(lib.receive("general", "ada", crypto.random(16), " ").problem)
for number in 2..config.messages_per_minute do
  assert-equal(lib.receive("general", "ada", crypto.random(16), `${number}`).problem, none)
end
assert(lib.receive("general", "ada", crypto.random(16), "One more").problem.contains("too many"))
assert-equal(lib.receive("general", "ada", key, " Hello "), first)
assert-equal(db.list("message:").size, config.messages_per_minute)
