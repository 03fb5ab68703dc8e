// A value of the wrong type is refused by its field's name, wherever it is sent.

user = {username: "ada", email: "ada@example.test", password: "long enough"}
article = {title: "Notes", description: "A sketch", body: "It weaves.", tagList: []}
as-ada = {authorization: `Token ${request("POST", "/api/users", {body: {user: user}}).json.user.token}`}
assert-equal(request("POST", "/api/articles", {headers: as-ada, body: {article: article}}).status, 201)

for route in [
  {method: "POST", path: "/api/users", kind: "user", good: {...user, bio: "", image: ""}}
  {method: "POST", path: "/api/users/login", kind: "user", good: {...user, username: none}}
  {method: "PUT", path: "/api/user", kind: "user", good: {...user, bio: "", image: ""}}
  {method: "POST", path: "/api/articles", kind: "article", good: article}
  {method: "PUT", path: "/api/articles/notes", kind: "article", good: article}
  {method: "POST", path: "/api/articles/notes/comments", kind: "comment", good: {body: "Fine"}}
] do
  for wrong in [false, true, 0, [false]] do
    for field of route.good do
      answer = request(route.method, route.path, {headers: as-ada, body: {(route.kind): {...route.good, (field): wrong}}})
      assert-equal([route.path, answer.status, [name for name of answer.json.errors]], [route.path, 422, [field]])
    end
    for whole in [wrong, {(route.kind): wrong}] do
      assert-equal(request(route.method, route.path, {headers: as-ada, body: whole}).status, 422)
    end
  end
end
