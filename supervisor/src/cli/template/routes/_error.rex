// Answers a 404 or a failure in this folder and below. The status is already set.
// `rex-supervisor traces show ID` explains a failure by its id.
unless isString(headers.accept).contains("text/html") do
  return {ok: false, error: error.code, request_id: error.id}
end

res.headers.content-type = "text/html"
template.render(fs.read("_layouts/error.html"), {
  title: config.title
  status: error.status
  id: error.id
  message: when error.status == 404 do "There is no such page." else "Something went wrong." end
})
