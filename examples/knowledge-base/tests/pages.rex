// The pages that anyone can read.

assert-equal(request("GET", "/health").json, {ok: true})

home = request("GET", "/")
assert-equal(home.headers.content-type, "text/html; charset=utf-8")
assert(home.body.contains('href="/guides/getting-started"'), "the home page links to a guide")
assert(home.body.contains("No articles here yet"), "an empty site says so")

guide = request("GET", "/guides/getting-started").body
assert(guide.contains("<title>Getting started · Field Notes</title>"), "the heading is the title")
assert(guide.contains("<table>"), "Markdown is rendered")

for address in ["/absent", "/guides/absent", "/guides/..%2FREADME", "/articles/absent", "/layouts/page.html"] do
  answer = request("GET", address)
  assert-equal([address, answer.status], [address, 404])
  assert(answer.body.contains("<h1>Page not found</h1>"), `${address} gets the error page`)
end
