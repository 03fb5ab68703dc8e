sent = json.parse(body)
unless isString(sent.title) and isString(sent.text) do res.abort(422, "Give a title and a text") end
db.set(`note:${user.id}:${params.id}`, {id: params.id, title: sent.title, text: sent.text, edited: time.now()})
{ok: true}
