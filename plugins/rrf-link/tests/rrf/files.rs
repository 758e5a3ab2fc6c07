//! The folder, as the firmware and the file codes use it.

use std::fs;
use std::os::unix::fs::symlink;

use crate::rig::*;

#[test]
fn the_firmware_writes_reads_and_deletes_files() {
    for link in LINKS {
        let mut rig = Rig::ready(link, &[]);
        rig.send(r#"M374 P"0:\maps\new/bed.csv""#).unwrap();
        assert_eq!(
            fs::read_to_string(rig.path("maps/new/bed.csv")).unwrap(),
            "height map"
        );
        assert_eq!(
            rig.send(r#"M375 P"/sys/../maps/new/bed.csv""#).unwrap(),
            "height map"
        );
        rig.send(r#"M375 P"maps""#).unwrap_err();
        rig.send(r#"M502 P"maps""#).unwrap_err();
        rig.send(r#"M502 P"maps" R1"#).unwrap();
        assert!(!rig.path("maps").exists());
    }
}

#[test]
fn the_everyday_file_codes_are_answered() {
    let mut rig = Rig::ready(
        SPI_7,
        &[
            ("gcodes/a.g", "123456789"),
            ("sys/other/hi.g", "echo \"hi\""),
        ],
    );
    for (line, reply) in [
        ("M21", ""),
        ("M470 P\"0:/gcodes/old\"", ""),
        ("M28 b \"1\".g", "Writing to file: 0:/gcodes/b \"1\".g"),
        ("  G1 X5 ; kept as it is", ""),
        ("M29", "Done saving file."),
        ("M20", "GCode files:\n\"a.g\",\"b \\\"1\\\".g\",\"old\""),
        (
            "M20 S2 R1",
            r#"{"dir":"0:/gcodes","err":0,"files":["b \"1\".g","*old"],"first":1,"next":0}"#,
        ),
        ("M20 S3 P\"none\"", r#"{"dir":"0:/none","err":2}"#),
        (
            "M36 a.g",
            r#"{"err":0,"fileName":"0:/gcodes/a.g","size":9}"#,
        ),
        ("M38 a.g", "cbf43926"),
        ("M471 S\"gcodes/b \"\"1\"\".g\" T\"gcodes/old/b.g\"", ""),
        ("M30 a.g", ""),
        ("M36 a.g", r#"{"err":1}"#),
        ("M503", "M452 R1000 S1"),
        ("echo >\"log.txt\" 1, \"a b\"", ""),
        ("echo >>>{\"log\" ^ \".txt\"} 2", ""),
        ("M505 P\"other\"", ""),
        ("M98 P\"hi.g\"", "hi"),
    ] {
        let answer = rig.send(line).unwrap();
        match serde_json::from_str::<serde_json::Value>(reply) {
            Ok(json) => assert_eq!(
                serde_json::from_str::<serde_json::Value>(&answer).unwrap(),
                json
            ),
            Err(_) => assert_eq!(answer, reply, "{line}"),
        }
    }
    assert_eq!(
        fs::read_to_string(rig.path("gcodes/old/b.g")).unwrap(),
        "  G1 X5 ; kept as it is\n"
    );
    assert_eq!(
        fs::read_to_string(rig.path("sys/log.txt")).unwrap(),
        "1 a b\n2"
    );
    rig.send("M471 S\"sys/log.txt\" T\"sys/config.g\"")
        .unwrap_err();
    rig.send("M997").unwrap_err();
    assert_eq!(
        (rig.send("echo result").unwrap().as_str(), rig.number("x")),
        ("2", 0.0)
    );
    rig.send("M472 P\"gcodes/old\" R1").unwrap();
    assert!(!rig.path("gcodes/old").exists());
}

#[test]
fn no_path_leads_out_of_the_folder() {
    let mut rig = Rig::ready(SPI_7, &[("gcodes/a.g", "")]);
    let outside = rig.folder.path().join("outside");
    fs::create_dir(&outside).unwrap();
    fs::write(outside.join("own.g"), "G1 X5").unwrap();
    symlink(&outside, rig.path("absolute")).unwrap();
    symlink("../outside", rig.path("relative")).unwrap();
    symlink("../outside/new.g", rig.path("dangling")).unwrap();
    symlink("gcodes", rig.path("inside")).unwrap();

    for way in [
        "/../outside",
        "0:/sys/../../outside",
        "\\..\\outside",
        "/absolute",
        "/relative",
        "1:",
    ] {
        for code in [
            "M375 P",
            "M374 P",
            "M502 P",
            "M30 ",
            "M32 ",
            "M38 ",
            "M28 ",
            "M472 P",
            "M471 T\"got\" S",
            "M471 D1 S\"gcodes/a.g\" T",
            "echo >",
        ] {
            let line = format!("{code}\"{way}/own.g\"");
            assert!(rig.send(&line).is_err(), "{line}");
        }
        assert!(
            rig.send(&format!("M98 P\"{way}/own.g\""))
                .unwrap()
                .contains("not found")
        );
        for code in ["M470 P", "M20 P", "M505 P"] {
            assert!(
                rig.send(&format!("{code}\"{way}/sub/../../outside/../..\""))
                    .is_err(),
                "{code} {way}"
            );
        }
        assert!(rig.send(&format!("M470 P\"{way}/sub\"")).is_err(), "{way}");
    }
    for line in [
        "M374 P\"dangling\"",
        "M20 P\"relative\"",
        "M502 P\"/\" R1",
        "M472 P\"sys/..\" R1",
    ] {
        assert!(rig.send(line).is_err(), "{line}");
    }
    rig.send("M472 P\"relative\" R1").unwrap();
    rig.send("M374 P\"inside/b.csv\"").unwrap();

    assert_eq!(fs::read_dir(&outside).unwrap().count(), 1);
    assert_eq!(fs::read_to_string(outside.join("own.g")).unwrap(), "G1 X5");
    assert!(rig.path("gcodes/b.csv").exists() && rig.path("sys/config.g").exists());
    assert_eq!(rig.number("x"), 0.0);
}
