// Checks the body of a write. Leaves the fields that were sent in `input`.

unless method == "POST" or method == "PUT" do return end

sent = isObject(json.parse(body))
unless sent do res.abort(400, {error: "the body must be a JSON object"}) end

// A field counts as sent whatever it holds, `false` included.
names = [name for name of sent]
input = {}
for field, longest in config.max_length do
  // A new article needs every field; an edit, only those it changes.
  unless names.contains(field) or method == "POST" do continue end
  unless isString(sent.(field)).size <= longest and sent.(field).trim().size > 0 do
    res.abort(422, {error: `${field} must be text of 1 to ${longest} characters`})
  end
  input.(field) = sent.(field)
end

when input.slug do
  unless regex.match("^[a-z0-9]+(-[a-z0-9]+)*$", input.slug) do
    res.abort(422, {error: "slug must be words of a-z and 0-9, joined by single hyphens"})
  end
end
