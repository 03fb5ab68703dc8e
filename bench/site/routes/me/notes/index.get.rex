notes = [json.parse(row.value) for row in db.list(`note:${user.id}:`, {limit: 20})]
items = [html`<li><a href="/notes/${note.id}">${note.title}</a> ${note.text}</li>` for note in notes]
res.headers.content-type = "text/html"
html`<h1>Notes of ${user.name}</h1><ul>${html.raw(items)}</ul>`
