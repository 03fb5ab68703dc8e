totals = {}
for sale in json.parse(body) do
  totals.(sale.region) = (totals.(sale.region) or 0) + sale.cents
end
totals
