//! Revenue by region, joined and grouped, beside a count that always agrees with it.

use rilldb::{Database, Expr, Group, Join, Result, block_on, json};
use serde::Deserialize;

#[derive(Clone, Deserialize)]
struct Region {
    #[serde(rename = "_id")]
    name: String,
    orders: u32,
    revenue: f64,
}

fn main() -> Result<()> {
    let db = Database::memory();
    let (shops, orders) = (db.collection("shops"), db.collection("orders"));
    block_on(shops.insert_many([
        json!({"_id": "harbour", "region": "north"}),
        json!({"_id": "market", "region": "south"}),
    ]))?;

    let mut count = orders.find(json!({})).live_count()?;
    let mut regions = orders
        .find(json!({}))
        .join(Join::one(&shops, "shop", "_id"))
        .compute("total", Expr::field("price") * Expr::field("quantity").if_null(1))
        .group(Group::by("shop.region").count("orders").sum("revenue", "total"))
        .sort("-revenue")
        .typed::<Region>()
        .live()?;

    let mut show = |event: &str| -> Result<()> {
        db.read_together((&mut regions, &mut count))?;
        println!("{event} ({} orders)", count.get());
        for Region { name, orders, revenue } in regions.rows() {
            println!("  {name:<6} {orders:>2} {revenue:>7.2}");
        }
        Ok(())
    };

    block_on(orders.insert_many([
        json!({"shop": "harbour", "price": 4.5, "quantity": 2}),
        json!({"shop": "market", "price": 7.25}),
    ]))?;
    show("The first orders")?;

    block_on(orders.insert(json!({"shop": "market", "price": 3, "quantity": 4})))?;
    show("The south takes the lead")?;

    block_on(shops.update_one(json!({"_id": "harbour"}), json!({"$set": {"region": "south"}})))?;
    show("A shop changes region, and its orders follow")
}
