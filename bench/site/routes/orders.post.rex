orders = json.parse(body).orders
{orders: [when order.status == "open" and order.total > 50 do order end for order in orders]}
