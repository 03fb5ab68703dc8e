// What is wrong with a field's value, or none.
extern value: unknown
extern rule: {*: unknown}

when rule.max_items do
  when isArray(value).size <= rule.max_items do [lib.complaint(item, {max: rule.max}) for item in value].0
  else `must be a list of at most ${rule.max_items} strings` end
else unless isString(value) do "must be a string"
else when (rule.verbatim == true and value or value.trim()) == "" do "can't be blank"
else when value.size < rule.min do `is too short (minimum is ${rule.min} characters)`
else when value.size > rule.max do `is too long (maximum is ${rule.max} characters)`
else unless regex.match(rule.pattern or "", value) do "is invalid"
end
