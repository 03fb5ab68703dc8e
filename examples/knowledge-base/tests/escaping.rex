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
