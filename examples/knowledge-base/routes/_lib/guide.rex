// A file of guides/, with the fields of its front matter.
extern file: string

text = fs.read(file)
// YAML refuses `title: Q3: the plan`, and cuts `title: Issue #3` short, so quote these two fields for it.
quoted = text
for line in regex.match-all("(?m)^(title|summary): +([^\"'|> \n].*)$", text) do
  quoted = quoted.replace(line.0, `${line.1}: ${json.stringify(line.2.trim())}`)
end
meta = markdown.meta(quoted)
slug = regex.match("([^/]+)\\.md$", file).1
{slug: slug, title: isString(meta.title) or slug, summary: meta.summary, order: meta.order, date: lib.date(meta.updated), text: text}
