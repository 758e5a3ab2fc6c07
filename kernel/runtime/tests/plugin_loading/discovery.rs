//! Which files are loaded, and which are refused.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use tactus_abi::testkit::Bench;
use tactus_abi::{Role, Settings};
use tactus_runtime::plugin::{LoadError, Plugin, Plugins};
use tempfile::TempDir;

use crate::{TABLE, assert_example_works};

const EXAMPLE: &str = "libtactus_example.so";

/// Cargo builds it beside this test, since it is a development dependency.
fn built_example() -> PathBuf {
    std::env::current_exe().unwrap().with_file_name(EXAMPLE)
}

fn chmod(path: &Path, mode: u32) {
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

fn folder_with_example() -> (TempDir, PathBuf) {
    let folder = TempDir::new().unwrap();
    let file = folder.path().canonicalize().unwrap().join(EXAMPLE);
    fs::copy(built_example(), &file).unwrap();
    chmod(&file, 0o755);
    (folder, file)
}

fn mappings() -> String {
    fs::read_to_string("/proc/self/maps").unwrap()
}

fn assert_refused_unopened(path: &Path, file: &Path, culprit: &Path) {
    match Plugin::load(path) {
        Err(LoadError::WritableByAll(named)) => assert!(culprit.canonicalize().unwrap() == named),
        other => panic!("{:?}", other.err()),
    }
    assert!(!mappings().contains(file.to_str().unwrap()));
}

#[test]
fn a_plugin_is_listed_and_works() {
    let (folder, file) = folder_with_example();
    fs::write(folder.path().join("libother.so"), "not ours").unwrap();
    let plugins = Plugins::search(&[folder.path().into(), folder.path().into()]);
    assert_eq!((plugins.loaded.len(), plugins.refused.len()), (1, 0));
    let plugin = plugins.find("example").unwrap();
    assert_eq!(plugin.version(), env!("CARGO_PKG_VERSION"));
    assert_eq!((plugin.role(), plugin.path()), (Role::DEVICE, &*file));
    assert_example_works(plugin);
}

#[test]
fn plugins_beside_the_binary_are_found() {
    let plugins = Plugins::discover(&[]);
    assert_eq!(plugins.find("example").unwrap().path(), built_example());
}

#[test]
fn instances_of_one_plugin_are_independent() {
    let plugin = Plugin::load(&built_example()).unwrap();
    let mut benches = [(); 2].map(|()| Bench::start(plugin.root(), TABLE).unwrap());
    benches[0].set("relay", true).unwrap();
    let relays = benches.map(|bench| bench.sim().get("relay"));
    assert_eq!(relays, [Some(true.into()), Some(false.into())]);
}

#[test]
fn a_settings_error_crosses_the_interface_with_its_line() {
    let text = "[device.door]\nplugin = 'example'\nbus = '/dev/i2c-1'\naddress = 1\n";
    let plugin = Plugin::load(&built_example()).unwrap();
    let error = plugin
        .create(&Settings::new("mill.toml", text, &["device", "door"]))
        .err()
        .unwrap();
    assert_eq!(
        error.to_string(),
        "mill.toml:4: [device.door] `address`: must be from 0x20 to 0x27"
    );
}

#[test]
fn a_named_folder_wins_over_the_standard_ones() {
    let (folder, file) = folder_with_example();
    let plugins = Plugins::discover(&[folder.path().into()]);
    assert_eq!(plugins.find("example").unwrap().path(), file);
    let second = plugins
        .refused
        .iter()
        .find(|refused| refused.path == built_example());
    assert!(matches!(&second.unwrap().why, LoadError::Duplicate(first) if *first == file));
}

#[test]
fn files_that_are_no_plugins_are_refused_and_the_rest_loads() {
    let (folder, file) = folder_with_example();
    let path = |name: &str| folder.path().join(format!("libtactus_{name}.so"));
    let whole = fs::read(file).unwrap();
    let mappings = mappings();
    let library = mappings
        .split_whitespace()
        .find(|word| word.contains("/libgcc_s.so"));
    fs::write(path("a"), "text").unwrap();
    fs::write(path("b"), &whole[..whole.len() / 4]).unwrap();
    fs::copy(library.unwrap(), path("c")).unwrap();
    fs::create_dir(path("d")).unwrap();
    symlink(path("e"), path("e")).unwrap();

    let plugins = Plugins::search(&[folder.path().into(), folder.path().join("absent")]);
    let whys: Vec<_> = plugins.refused.iter().map(|refused| &refused.why).collect();
    use LoadError::{Io, Link, NotAFile, NotAPlugin, Truncated};
    assert!(
        matches!(
            whys[..],
            [Link(_), Truncated, NotAPlugin, NotAFile, Io(_), Io(_)]
        ),
        "{whys:?}"
    );
    assert_eq!(
        whys[0].to_string(),
        "it does not load as a shared library: file too short"
    );
    assert!(
        plugins
            .find("c")
            .err()
            .unwrap()
            .ends_with("it is not a Tactus plugin")
    );
    assert!(
        plugins
            .find("z")
            .err()
            .unwrap()
            .starts_with("there is no plugin \"z\"")
    );
    assert_example_works(plugins.find("example").unwrap());
}

#[test]
fn a_file_that_everyone_can_write_is_refused() {
    let (_folder, file) = folder_with_example();
    chmod(&file, 0o757);
    assert_refused_unopened(&file, &file, &file);
}

#[test]
fn a_folder_that_everyone_can_write_is_refused_even_if_sticky() {
    for mode in [0o777, 0o1777] {
        let (folder, file) = folder_with_example();
        chmod(folder.path(), mode);
        assert_refused_unopened(&file, &file, folder.path());
        let why = Plugins::search(&[folder.path().into()])
            .find("example")
            .err()
            .unwrap();
        assert!(why.contains("everyone can write"), "{why}");
    }
}

#[test]
fn a_folder_that_everyone_could_replace_is_refused() {
    let (outer, file) = folder_with_example();
    let inner = file.with_file_name("inner").join(EXAMPLE);
    fs::create_dir(inner.parent().unwrap()).unwrap();
    fs::rename(file, &inner).unwrap();
    chmod(outer.path(), 0o777);
    assert_refused_unopened(&inner, &inner, outer.path());
    chmod(outer.path(), 0o1777);
    assert_example_works(&Plugin::load(&inner).unwrap());
}

#[test]
fn every_link_on_the_way_is_checked() {
    let (target, file) = folder_with_example();
    let (first, second) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    let link = first.path().join(EXAMPLE);
    symlink(second.path().join(EXAMPLE), &link).unwrap();
    symlink(&file, second.path().join(EXAMPLE)).unwrap();
    for folder in [&first, &second, &target] {
        chmod(folder.path(), 0o777);
        assert_refused_unopened(&link, &file, folder.path());
        chmod(folder.path(), 0o755);
    }
    assert_eq!(Plugin::load(&link).unwrap().path(), file);
}
