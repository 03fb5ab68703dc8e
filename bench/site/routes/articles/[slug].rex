source = fs.read(`_content/${params.slug}.md`)
unless source do res.abort(404, "No such article") end

res.headers.content-type = "text/html"
template.render(fs.read("_content/layout.html"), {title: params.slug, content: markdown.render(source)})
