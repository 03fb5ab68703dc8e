// Anyone may read articles; writing takes a token.
// Leaves `slug-stem` for a request that sends a title, and tidies its tags.

unless viewer or method == "GET" do res.abort(401, unauthorized) end

// Lists are keyed by `last-rank - id`, so that byte order is newest first.
last-rank = 9999999999

when input.title do
  // The last two ranges span the other alphabets, and the scripts of East Asia.
  spaced = [
    char >= "a" <= "z" or char >= "0" <= "9" or char >= "À" <= "ῼ" or char >= "ぁ" <= "힣" or " "
    for char in input.title.lower()
  ]
  slug-stem = [word.size > 0 and word for word in spaced.join("").split(" ")].join("-")
  // /api/articles/feed is a route of its own.
  when slug-stem == "" or slug-stem == "feed" do slug-stem = "article" end
end

when input.tagList do
  distinct = {(tag.trim()): true for tag in input.tagList}
  input.tagList = [tag for tag of distinct].sort()
end
