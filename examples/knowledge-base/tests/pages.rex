// The pages that anyone can read.

assert-equal(request("GET", "/health").json, {ok: true})

home = request("GET", "/")
assert-equal(home.headers.content-type, "text/html; charset=utf-8")
cards = regex.match-all('class="card" href="/guides/([a-z-]+)"', home.body)
assert-equal([card.1 for card in cards], ["getting-started", "writing-guides", "using-the-api"])
assert(home.body.contains("No articles here yet"), "an empty site says so")

guide = request("GET", "/guides/getting-started").body
assert(guide.contains("<title>Getting started · Field Notes</title>"), "the front matter gives the title")
assert(guide.contains('<time datetime="2026-03-02">2 March 2026</time>'), "and the date")
assert-equal(guide.contains("order: 1"), none)
assert(guide.contains('<h2 id="add-a-route">'), "a heading can be linked to")
assert(guide.contains('<span class="hl-kw">or</span>'), "Rex is highlighted")
assert(guide.contains("<table>"), "Markdown is rendered")

for address in ["/absent", "/guides/absent", "/guides/a%2Fb", "/articles/absent", "/layouts/home.html"] do
  answer = request("GET", address)
  assert-equal([address, answer.status], [address, 404])
  assert(answer.body.contains("<h1>Page not found</h1>"), `${address} gets the error page`)
end
