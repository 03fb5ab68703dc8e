// A picture comes back as it was sent, and anything else is refused.

gif = bytes.from-base64("R0lGODlhAQABAIAAAP8AAP///yH5BAAAAAAALAAAAAABAAEAAAICRAEAOw==")
photo = gif
while photo.size < 3000000 do photo += photo end
head = [
  '--x\r\ncontent-disposition: form-data; name="name"\r\n\r\nada\r\n'
  '--x\r\ncontent-disposition: form-data; name="password"\r\n\r\nlong enough\r\n'
  '--x\r\ncontent-disposition: form-data; name="avatar"; filename="me.gif"\r\ncontent-type: image/gif\r\n\r\n'
].join("")

for case in [{picture: bytes.from-text("<svg onload='alert(1)'/>"), status: 422}, {picture: photo, status: 422}, {picture: gif, status: 303}] do
  form = bytes.from-text(head) + case.picture + bytes.from-text("\r\n--x--\r\n")
  answer = request("POST", "/join", {headers: {content-type: "multipart/form-data; boundary=x"}, body: form, jar: "ada"})
  assert-equal(answer.status, case.status)
end

picture = request("GET", "/avatars/ada", {jar: "ada"})
assert-equal([picture.headers.content-type, picture.bytes], ["image/gif", gif])
assert-equal(blobs.meta("avatar:ada").size, gif.size)
db.set("avatar:early", gif)
assert-equal(request("GET", "/avatars/early", {jar: "ada"}).bytes, gif)
assert(request("GET", "/avatars/bob", {jar: "ada"}).body.contains(">B</text>"), "others get their initial")
assert-equal(request("GET", "/avatars/ada").status, 401)
