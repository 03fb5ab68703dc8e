// Takes what a user typed, and gives the answer for their page.
// The page sends it again until it has that answer, so a `key` that has come before is only confirmed.
extern room: string
extern me: string
extern key: string
extern typed: string

text = typed.trim()
answer = {key: key}
when id = db.get(`received:${me}:${key}`) do
  answer.messages = [json.parse(row) for row in [db.get(`message:${room}:${id}`)]]
else unless text.size > 0 <= config.max_message do
  answer.problem = `A message is 1 to ${config.max_message} characters.`
else when db.incr(`sent:${me}`, 1, {ttl: 60}) > config.messages_per_minute do
  answer.problem = "That was too many messages. Please wait a minute."
else
  message = lib.say(room, me, text, key)
  db.set(`received:${me}:${key}`, message.id, {ttl: config.keep_days * 86400})
  answer.messages = [message]
end
answer
