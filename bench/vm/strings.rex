// Builds pages of rows, by appending and by joining.
total = 0
for page in 1..15000 do
  text = "<ul>"
  cells = []
  for row in 1..50 do
    name = `item-${page}-${row}`
    text += "<li>" + name + "</li>"
    cells.push(name.upper())
  end
  total += text.size + cells.join(", ").size
end
total
