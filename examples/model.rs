//! A model with rules and a reference, and a migration that brings an old file up to it.

use rilldb::{Ids, Index, Model, OnDelete, Options, Result, Schema, block_on, json};

const OLD_FILE: &str = r#"{
  "users": [
    {"id": 1, "name": "Ann", "mail": "ann@example.com"}
  ]
}
"#;

fn options() -> Options {
    let user = Schema::object()
        .required("name", Schema::string().min_length(1))
        .required("email", Schema::string().pattern("@"))
        .closed();
    let users = Model::new().schema(user).index(Index::on("email").unique());
    let posts = Model::new()
        .id_field("id")
        .ids(Ids::counting())
        .timestamps("createdAt", "updatedAt")
        .reference("author", "users", OnDelete::Cascade);

    Options::new().model("users", users).model("posts", posts).migration(1, |tx| {
        let rename = json!({"$rename": {"mail": "email"}});
        tx.collection("users").update_many(json!({}), rename).map(drop)
    })
}

fn main() -> Result<()> {
    block_on(run())
}

async fn run() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("blog.json");
    std::fs::write(&path, OLD_FILE)?;

    let db = options().open(&path).await?;
    let (users, posts) = (db.collection("users"), db.collection("posts"));

    if let Err(error) = users.insert(json!({"name": "", "age": 3})).await {
        error.violations().iter().for_each(|violation| println!("refused: {violation}"));
    }

    let bo = users.insert(json!({"name": "Bo", "email": "bo@example.com"})).await?;
    posts.insert(json!({"title": "Hello", "author": 1})).await?;
    posts.insert(json!({"title": "Goodbye", "author": bo})).await?;
    users.remove_one(bo).await?;

    let titles = json!({"title": 1, "author.name": 1});
    for post in posts.find(json!({})).populate("author").project(titles).all()? {
        println!("left: {post}");
    }

    db.close().await?;
    print!("{}", std::fs::read_to_string(&path)?);
    Ok(())
}
