// A Markdown file from guides/.

// A parameter can hold an encoded slash, so only listed files are read.
file = fs.glob("guides/*.md").contains(`guides/${params.slug}.md`)
unless file do res.rewrite("/_missing") end // No such route: _error.rex answers.

guide = lib.guide(file)
lib.page("text", {...guide, kind: "Guide", html: markdown.render(guide.text, {ids: true, highlight: true})})
