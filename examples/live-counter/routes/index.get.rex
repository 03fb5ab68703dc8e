res.headers.content-type = "text/html"
template.render(fs.read("_page.html"), {count: db.get("count") or 0})
