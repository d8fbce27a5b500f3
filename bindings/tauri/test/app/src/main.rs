//! Does on a page's word what an app's Rust side would do. Its argument is a folder of databases.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Mutex;

use rilldb::{Database, Durability, Filter, Options, Value, block_on, json};
use tauri::http::Response;
use tauri::{AppHandle, Manager, RunEvent, State, WebviewUrl, WebviewWindowBuilder, command};
use tauri_plugin_rilldb::{Access, RilldbExt};

struct Databases {
    folder: PathBuf,
    open: Mutex<HashMap<String, Database>>,
}

fn database(app: &AppHandle, name: &str) -> Database {
    app.state::<Databases>().open.lock().unwrap()[name].clone()
}

/// Nothing saves it but a call of `save`, and no journal keeps what is unsaved.
#[command]
fn create(databases: State<Databases>, name: String, contents: Value) {
    let path = databases.folder.join(format!("{name}.json"));
    std::fs::write(&path, contents.to_string()).unwrap();
    let db = block_on(Options::new().durability(Durability::Manual).open(path)).unwrap();
    databases.open.lock().unwrap().insert(name, db);
}

/// Windows that are not listed get `Access::Write`.
#[command]
fn share(app: AppHandle, name: String, limits: HashMap<String, String>) {
    app.rilldb().share(&name, database(&app, &name), move |window| {
        match limits.get(window).map(String::as_str) {
            None => Access::Write,
            Some("read") => Access::Read,
            Some(_) => Access::None,
        }
    });
}

#[command]
fn withdraw(app: AppHandle, name: String) -> bool {
    app.rilldb().withdraw(&name).is_some()
}

#[command]
fn connections(app: AppHandle) -> usize {
    app.rilldb().connections()
}

#[command]
async fn open_window(app: AppHandle, label: String) {
    WebviewWindowBuilder::new(&app, &label, WebviewUrl::default()).title(&label).build().unwrap();
}

#[command]
fn exit(app: AppHandle) {
    app.exit(0);
}

/// Increments `n` in every item, with a commit each time.
fn churn(db: &Database, times: usize) {
    for _ in 0..times {
        let update = json!({"$inc": {"n": 1}});
        block_on(db.collection("items").update_many(Filter::all(), update)).unwrap();
        // Time for a frame to be sent, if anything is sending them.
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
}

fn main() {
    let folder = std::env::args_os().nth(1).expect("a folder is the argument").into();
    let app = tauri::Builder::default()
        .plugin(tauri_plugin_rilldb::init())
        .manage(Databases { folder, open: Mutex::default() })
        // A page cannot block on a command, but it can on `churn://localhost/NAME?TIMES`.
        .register_asynchronous_uri_scheme_protocol("churn", |context, request, responder| {
            let db = database(context.app_handle(), &request.uri().path()[1..]);
            let times = request.uri().query().unwrap().parse().unwrap();
            std::thread::spawn(move || {
                churn(&db, times);
                let response = Response::builder().header("access-control-allow-origin", "*");
                responder.respond(response.body(Vec::new()).unwrap());
            });
        })
        .invoke_handler(tauri::generate_handler![
            create,
            share,
            withdraw,
            connections,
            open_window,
            exit
        ])
        .build(tauri::generate_context!())
        .unwrap();
    app.run(|app, event| {
        if let RunEvent::Exit = event {
            for db in app.state::<Databases>().open.lock().unwrap().values() {
                block_on(db.at("/hasQuit").set(true)).unwrap();
            }
        }
    });
}
