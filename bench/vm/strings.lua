-- Builds pages of rows, by appending and by joining.
local total = 0
for page = 1, 15000 do
  local text = "<ul>"
  local cells = {}
  for row = 1, 50 do
    local name = "item-" .. page .. "-" .. row
    text = text .. "<li>" .. name .. "</li>"
    cells[#cells + 1] = name:upper()
  end
  total = total + #text + #table.concat(cells, ", ")
end
print(total)
