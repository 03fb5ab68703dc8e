// The fields of a body such as {"user": {…}}, or a 422. The rules are in rex-serve.toml.
extern kind: string
extern required: [string] | none
extern rules: {*: unknown} | none

input = {}
errors = {}
sent = isObject(json.parse(body).(kind))
unless sent do lib.refuse(422, kind, "must be an object in a JSON body") end
// A field counts as sent whatever it holds, `false` included.
names = [name for name of sent]

for field, rule in rules or config.fields.(kind) do
  value = sent.(field)
  when rule.nullable == true and (value == null or value == "") do
    input.(field) = null
  else when names.contains(field) or required.contains(field) do
    input.(field) = value
    when complaint = lib.complaint(value or "", rule) do errors.(field) = [complaint] end
  end
end
unless errors == {} do res.abort(422, {errors: errors}) end
input
