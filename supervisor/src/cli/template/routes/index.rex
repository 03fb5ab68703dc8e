// Serves "/". A script's last value is its answer.
res.headers.content-type = "text/html"
template.render(fs.read("_layouts/page.html"), {
  title: config.title
  name: query.name or "world"
  visits: db.incr("visits")
})
