//! A real LDAP server with made-up people, and a server that answers as Fedora 3 is documented to.

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};

use crate::support::stand_in::{Asked, StandIn};
use crate::support::{Sandbox, Service, project_file};

/// A directory that is not running yet.
pub fn directory() -> Service {
    let service = Service::new("ldap");
    for file in ["local.schema", "entries.ldif"] {
        std::fs::copy(
            project_file("tests/fixtures/directory").join(file),
            service.folder.join(file),
        )
        .unwrap();
    }
    service
}

pub fn use_directory(sandbox: &mut Sandbox, url: String) {
    sandbox
        .set("ldap.url", url)
        .set("ldap.bind_dn", "cn=reader,dc=dans,dc=knaw,dc=nl")
        .set("ldap.password", "local-secret");
}

/// Starts both servers and points the sandbox at them.
pub fn connect(sandbox: &mut Sandbox) -> (StandIn, Service) {
    let (server, mut ldap) = (StandIn::new(fedora), directory());
    ldap.start();
    use_directory(sandbox, format!("ldap://127.0.0.1:{}", ldap.port));
    sandbox
        .set("easy.url", format!("{}/fedora", server.url))
        .set("easy.user", "fedora")
        .set("easy.password", "local");
    (server, ldap)
}

pub fn emd() -> String {
    std::fs::read_to_string(project_file("examples/emd.xml")).unwrap()
}

pub fn amd(depositor: &str, state: &str) -> String {
    format!(
        "<a:administrative-md xmlns:a='http://easy.dans.knaw.nl/easy/dataset-administrative-metadata/'>\
         <datasetState>{state}</datasetState><depositorId>{depositor}</depositorId></a:administrative-md>"
    )
}

pub fn file_metadata(path: &str, access: &str) -> String {
    format!(
        "<f:file-item-md xmlns:f='http://easy.dans.knaw.nl/easy/file-item-md/'><name>n</name><path>{path}</path><accessibleTo>{access}</accessibleTo></f:file-item-md>"
    )
}

/// `easy-dataset:N` has N files, and is published unless N is 0. Number 404 is unknown, and so is
/// the depositor of number 1. File 1 has an MD5, and file 2 no checksum.
pub fn fedora(asked: &Asked) -> Response {
    if asked
        .headers
        .get("authorization")
        .is_none_or(|credentials| credentials != "Basic ZmVkb3JhOmxvY2Fs")
    {
        return StatusCode::UNAUTHORIZED.into_response();
    }
    let number = |pid: &str| pid.rsplit(':').next().unwrap().parse::<usize>().unwrap();
    let parts: Vec<_> = asked
        .path
        .trim_start_matches("/fedora/")
        .split('/')
        .collect();
    match (asked.method.as_str(), &parts[..]) {
        ("GET", ["describe?xml=true"]) => "<fedoraRepository/>".into(),
        ("POST", ["risearch"]) => {
            let query = asked.form_field("query");
            assert_eq!(["type", "lang", "format", "limit"].map(|name| asked.form_field(name)), ["tuples", "sparql", "csv", ""]);
            let dataset = query.split("isSubordinateTo> <info:fedora/").nth(1).unwrap().split('>').next().unwrap();
            (0..number(dataset)).rev().fold("\"s\"\r\n".into(), |list: String, n| list + &format!("info:fedora/easy-file:{n}\r\n"))
        }
        ("GET", ["objects", "easy-dataset:404" | "easy-discipline:404", ..]) => return StatusCode::NOT_FOUND.into_response(),
        ("GET", ["objects", _, "datastreams", "EMD", "content"]) => {
            emd().replace("</emd:audience>", "<dct:audience>easy-discipline:404</dct:audience><dct:audience>easy-discipline:1</dct:audience></emd:audience>")
        }
        ("GET", ["objects", pid, "datastreams", "AMD", "content"]) => {
            amd(if number(pid) == 1 { "nobody" } else { "anna" }, if number(pid) == 0 { "SUBMITTED" } else { "PUBLISHED" })
        }
        ("GET", ["objects", pid, "datastreams", "DC", "content"]) => {
            // The first audience is the last to be answered.
            std::thread::sleep(std::time::Duration::from_millis(100 * number(pid) as u64));
            format!("<dc xmlns:e='http://purl.org/dc/elements/1.1/'><e:title>Discipline {}</e:title></dc>", number(pid))
        }
        ("GET", ["objects", pid, "datastreams", "EASY_FILE_METADATA", "content"]) => file_metadata(&format!("files/{:04}.txt", number(pid)), "KNOWN"),
        ("GET", ["objects", pid, "datastreams", "EASY_FILE?format=xml"]) => {
            let (kind, value) = match number(pid) {
                1 => ("MD5", "d41d8cd98f00b204e9800998ecf8427e".into()),
                2 => ("DISABLED", "none".into()),
                n => ("SHA-1", format!("{n:040x}")),
            };
            format!("<datastreamProfile xmlns='http://www.fedora.info/definitions/1/0/management/'><dsChecksumType>{kind}</dsChecksumType><dsChecksum>{value}</dsChecksum></datastreamProfile>")
        }
        _ => return StatusCode::BAD_REQUEST.into_response(),
    }
    .into_response()
}
