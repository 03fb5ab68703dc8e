// What is stored shows as text, whatever it holds.

db.set(`key:${crypto.hash("sha256", "test key")}`, "tests")
markup = "<script>alert(1)</script>"
article = {slug: "markup", title: `</title>${markup}{{site}}`, body: `${markup}\n\n[link](javascript:alert(1))`}
assert-equal(request("POST", "/api/articles", {headers: {authorization: "Bearer test key"}, body: article}).status, 201)

for address in ["/", "/articles/markup"] do
  page = request("GET", address).body
  assert(page.contains("&lt;script&gt;") and page.contains("{{site}}"), `${address} shows the title as it was written`)
  assert-equal(page.contains("<script"), none)
  assert-equal(page.contains("javascript:"), none)
end

// Nothing at the start of a body is taken for front matter.
for index, start in ["---\nlost: no\n---", "+++\nlost = 'no'\n+++", "\n---\nlost: no\n---"] do
  article = {slug: `rule-${index}`, title: "Q3: the plan", body: `${start}\nThe rest.`}
  request("POST", "/api/articles", {headers: {authorization: "Bearer test key"}, body: article})
  page = request("GET", `/articles/${article.slug}`).body
  assert(page.contains("lost") and page.contains("The rest."), `all of ${start} is shown`)
  assert-equal(page.contains("kind: article"), none)
end
