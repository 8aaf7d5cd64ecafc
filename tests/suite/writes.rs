//! A write is whole or absent, and damage to a stored train is seen.

use itnt::io::{Input, Kind, read};
use itnt_tests::Workshop;

fn with_old_output() -> Workshop {
    let shop = Workshop::default();
    shop.json("eval 'sin(x)' --axis x=0:9:30 -o big.tt");
    shop.write("out.csv", "precious");
    shop
}

#[test]
fn a_signal_during_a_write_leaves_the_old_file() {
    for (signal, status) in [("INT", 130), ("TERM", 130), ("KILL", 137)] {
        let shop = with_old_output();
        let run = shop.run(&format!(
            "set -m; itnt export big.tt -o out.csv &
            until ls .itnt-*; do sleep 0.02; done
            kill -{signal} $!; wait $!"
        ));
        assert_eq!((run.status, shop.read("out.csv")), (status, b"precious".to_vec()), "{run:?}");
        if signal == "KILL" {
            shop.json("eval x --axis x=0:1:3 -o big.tt");
        }
        assert!(shop.names() == ["big.tt", "out.csv"]);
    }
}

#[test]
fn a_write_that_runs_out_of_room_leaves_the_old_file() {
    let shop = with_old_output();
    let run = shop.run("trap '' XFSZ; ulimit -f 64; itnt export big.tt -o out.csv");
    assert!(run.status == 1 && run.err.contains("cannot write out.csv"), "{run:?}");
    assert!(shop.read("out.csv") == b"precious" && shop.names() == ["big.tt", "out.csv"]);
}

#[test]
fn a_closed_pipe_is_no_panic() {
    let shop = with_old_output();
    for args in [
        "list",
        "info big.tt --json",
        "completions zsh",
        "--help",
        "info missing.tt",
        "eval x --axis x=0:1:30 -o a.tt -vv",
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let mut command = shop.command(&format!("itnt {args}"));
        let status = command.stdout(writer.try_clone().unwrap()).stderr(writer).status().unwrap();
        assert_eq!(status.code(), Some(i32::from(args.contains("missing"))), "{args}");
    }
}

#[test]
fn any_flipped_or_missing_byte_of_a_train_is_seen() {
    let shop = Workshop::default();
    shop.json("eval 'sin(x)' --axis x=0:9:5 -o a.tt");
    let (whole, reads) = (shop.read("a.tt"), |bytes: Vec<u8>| {
        read(&Input::from_bytes("a.tt", bytes), Kind::Field, None).is_ok()
    });
    assert!(reads(whole.clone()) && !reads([&whole[..], &[0]].concat()));
    for place in 0..whole.len() {
        assert!(!reads(whole[..place].to_vec()) && !reads([&whole[..place], &whole[place + 1..]].concat()));
        for mask in [1, 2, 4, 8, 16, 32, 64, 128, 255] {
            assert!(!reads([&whole[..place], &[whole[place] ^ mask], &whole[place + 1..]].concat()));
        }
    }
}
