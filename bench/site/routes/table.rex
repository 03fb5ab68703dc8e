rows = [html`<tr><td>${n}</td><td>${`Tom & Jerry <${n}>`}</td><td>${'say "hi"'}</td></tr>` for n in 1..100]
res.headers.content-type = "text/html; charset=utf-8"
html`<table>${html.raw(rows)}</table>`
