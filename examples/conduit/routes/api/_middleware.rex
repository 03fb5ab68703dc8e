// Checks a body such as {"user": {…}} against the rules in rex-serve.toml.
// Leaves the good fields in `input` and the complaints in `errors`. The handler
// sends the 422, so that a 401, 403 or 404 comes first.

input = {}
errors = {}
unless method == "POST" or method == "PUT" do return end

kind = "article"
when path.starts-with("/api/user") do kind = "user" end
when path.split("/").4 == "comments" do kind = "comment" end

sent = isObject(json.parse(body).(kind))
unless sent do
  errors.(kind) = ["must be an object in a JSON body"]
end

for field, rule in config.fields.(kind) do
  value = sent.(field)
  unless value do continue end

  // Forms send these for "no tags" and "keep my password".
  when field == "tagList" and value == null do continue end
  when field == "password" and value == "" and method == "PUT" do continue end

  when rule.nullable and (value == null or value == "") do
    input.(field) = null
    continue
  end

  // A list is checked item by item, and anything else as a list of one.
  texts = [value]
  when rule.max_items do
    texts = isArray(value)
    unless texts.size <= rule.max_items do
      errors.(field) = [`must be a list of at most ${rule.max_items} strings`]
      continue
    end
  end

  for text in texts do
    unless isString(text) do
      errors.(field) = ["must be a string"]
    else when text.size > rule.max do
      errors.(field) = [`is too long (maximum is ${rule.max} characters)`]
    else when (rule.verbatim and text or text.trim()) == "" do
      errors.(field) = ["can't be blank"]
    else when rule.needs do
      unless text.contains(rule.needs) do errors.(field) = ["is invalid"] end
    end
  end
  unless errors.(field) do input.(field) = value end
end
