//! The constraints against the relation, and the key's check against crooked keys.

use aes::Aes128;
use aes::cipher::{BlockCipherEncrypt, KeyInit};
use ari_circuit::json::{Direction, Selector};
use ari_circuit::relation::{Block, COMMITMENT_BLOCK, Instance, Window};
use ari_statement::{Ciphertext, Parameters, Statement, Tariff, Word};
use ark_bn254::{Fq2, Fr, G1Affine, G2Affine};
use ark_ec::{AffineRepr, CurveGroup};
use ark_ff::{AdditiveGroup, Field};
use ark_std::rand::SeedableRng;
use ark_std::rand::rngs::StdRng;

use crate::r1cs::{self, Linear, System, Witness};
use crate::{Error, ProvingKey};

const KEY: [u8; 16] = *b"a key for a test";
const BODY: &str =
    r#"text, "usage\":{\"in\":1}"}],"usage":{"in":1200,"out":"345","more":{"in":7}}}"#;

fn parameters() -> Parameters {
    let paths = ["in", "out", "absent"].map(|key| vec!["usage".into(), key.into()]);
    Parameters { window: 128, selector: Selector::new(paths.into(), false) }
}

/// `BODY` in records of `size` bytes, each with its content type pinned, encrypted by the `aes` crate.
fn reply(size: usize) -> Instance {
    let encrypt = |block: [u8; 16]| -> [u8; 16] {
        let mut block = block.into();
        Aes128::new(&KEY.into()).encrypt_block(&mut block);
        block.into()
    };
    let (mut blocks, mut picks) = (vec![Block::commitment(encrypt(COMMITMENT_BLOCK))], Vec::new());
    for (record, content) in (300u128..).zip(BODY.as_bytes().chunks(size)) {
        picks.extend((16 * blocks.len() as u32..).take(content.len()));
        for (count, plaintext) in (255..).zip([content, &[23]].concat().chunks(16)) {
            let counter = (0xfeed << 100 | record << 32 | count).to_be_bytes();
            let mut ciphertext = encrypt(counter);
            ciphertext.iter_mut().zip(plaintext).for_each(|(pad, byte)| *pad ^= byte);
            blocks.push(Block { counter, ciphertext, pinned: [None; 16] });
        }
        blocks.last_mut().unwrap().pinned[content.len() % 16] = Some(23);
    }
    let (selector, direction) = (parameters().selector, Direction::Reverse);
    let window = Window { picks, direction, chunked: true, selector, tokens: Vec::new() };
    Instance { blocks, window: Some(window), start: None }
}

fn inputs(ciphertext: &Ciphertext, usage: [&str; 3]) -> Vec<Word> {
    [&ciphertext.0[..], &usage.map(|text| Word::from_le_bytes(text.as_bytes()))].concat()
}

fn broken(system: &System) -> Vec<usize> {
    let [a, b, c] = system.products(&system.values);
    (0..system.constraints()).filter(|&row| a[row] * b[row] != c[row]).collect()
}

fn honest(size: usize) -> (Ciphertext, Witness) {
    let ciphertext = Ciphertext::new(&parameters(), &reply(size)).unwrap();
    let reach = ciphertext.open(&parameters(), &KEY).unwrap().reach;
    (ciphertext, Witness { key: KEY, reach })
}

const USAGE: [&str; 3] = ["1200", "\"345\"", ""];

#[test]
fn one_circuit_takes_the_true_usage_however_the_reply_is_framed() {
    let blank = r1cs::blank(&parameters());
    for size in [7, 32, 500] {
        let (ciphertext, witness) = honest(size);
        let system = r1cs::build(&parameters(), &inputs(&ciphertext, USAGE), &witness);
        assert_eq!(broken(&system), [0; 0], "records of {size}");
        assert!(system.matrices == blank.matrices);
    }
}

#[test]
fn no_other_usage_key_or_framing_satisfies_it() {
    let (ciphertext, witness) = honest(32);
    let holds =
        |inputs: &[Word], witness| broken(&r1cs::build(&parameters(), inputs, witness)).is_empty();
    for usage in
        [["1", "\"345\"", ""], ["7", "\"345\"", ""], ["1200", "", ""], ["1200", "\"345\"", "0"]]
    {
        assert!(!holds(&inputs(&ciphertext, usage), &witness), "{usage:?}");
    }
    let (other_key, short) = (Witness { key: [7; 16], ..witness }, Witness { key: KEY, reach: 60 });
    assert!(!holds(&inputs(&ciphertext, USAGE), &other_key));
    assert!(!holds(&inputs(&ciphertext, ["", "", ""]), &short));

    let mut misframed = reply(32);
    misframed.blocks[3].pinned[0] = Some(22);
    let misframed = Ciphertext::new(&parameters(), &misframed).unwrap();
    assert!(!holds(&inputs(&misframed, USAGE), &witness));
    assert!(misframed.open(&parameters(), &KEY).is_err());
    assert!(ciphertext.open(&parameters(), &[7; 16]).is_err());
}

/// A variable that no constraint fixes would be the prover's to choose.
#[test]
fn changing_any_one_variable_breaks_a_constraint() {
    let (ciphertext, witness) = honest(32);
    let system = r1cs::build(&parameters(), &inputs(&ciphertext, USAGE), &witness);
    let products = system.products(&system.values);
    let mut rows_of = vec![Vec::new(); system.values.len()];
    for rows in &system.matrices {
        for (row, terms) in rows.iter().enumerate() {
            terms.iter().for_each(|&(_, var)| rows_of[var].push(row));
        }
    }
    let is_free = |&var: &usize| {
        // This flips a bit, and changes any other value.
        let change = Fr::ONE - system.values[var].double();
        rows_of[var].iter().all(|&row| {
            let [a, b, c] = [0, 1, 2].map(|m| {
                let term = system.matrices[m][row].iter().find(|term| term.1 == var);
                products[m][row] + term.map_or(Fr::ZERO, |term| term.0 * change)
            });
            a * b == c
        })
    };
    // Only a switch between two equal bytes is free: a bit that is in no row but its own and one selection.
    for var in (1..system.values.len()).filter(is_free) {
        let selects = |&&row: &&usize| system.matrices[0][row] != system.matrices[2][row];
        let selections: Vec<_> = rows_of[var].iter().filter(selects).collect();
        assert!(matches!(selections[..], [&row] if products[0][row] == Fr::ZERO), "variable {var}");
    }
}

#[test]
fn a_reply_that_does_not_fit_the_circuit_is_not_packed() {
    let changes: [fn(&mut Instance); 6] = [
        |it| it.blocks.extend(vec![it.blocks[1].clone(); 20]),
        |it| it.blocks[2].counter[0] ^= 1,
        |it| it.blocks[1].pinned[0] = Some(b't'),
        |it| it.window.as_mut().unwrap().direction = Direction::Forward,
        |it| it.window.as_mut().unwrap().selector.events = true,
        |it| it.start = it.window.clone(),
    ];
    for (case, change) in changes.into_iter().enumerate() {
        let mut instance = reply(32);
        change(&mut instance);
        assert_eq!(Ciphertext::new(&parameters(), &instance), None, "case {case}");
    }
}

#[test]
fn an_agent_takes_no_guess_at_its_reply_whether_it_is_right_or_wrong() {
    let own = reply(32);
    let mut tariff = Tariff::default();
    tariff.count(1);
    let fee = |instance: &Instance| {
        let ciphertext = Ciphertext::new(&parameters(), instance).unwrap();
        Statement { ciphertext, tariff: tariff.clone() }.fee(&parameters(), Some((&own, &KEY)))
    };
    assert_eq!(fee(&own), Ok(345));
    for guess in [BODY.as_bytes()[0], b'?'] {
        let mut probe = own.clone();
        probe.blocks.push(own.blocks[1].clone());
        probe.blocks.last_mut().unwrap().pinned[0] = Some(guess);
        assert_eq!(fee(&probe), Err("its ciphertext is not the one that was proven"));
    }
}

/// A few constraints, since the check does not care what they say.
fn small_system(factor: u8) -> System {
    let mut system = System::new([Fr::from(5)]);
    let bits = system.bits(Linear::of(1), 4);
    system.select(Linear::of(bits[0]), Linear::of(bits[1]) * Fr::from(factor), Linear::of(1));
    system
}

fn small_key(factor: u8) -> ProvingKey {
    let rng = &mut StdRng::seed_from_u64(18);
    ProvingKey::generate_for(parameters(), small_system(factor), rng).unwrap()
}

fn check(key: &ProvingKey) -> Result<(), Error> {
    key.check_against(&small_system(3), &mut StdRng::seed_from_u64(19))
}

fn in_g1(key: &mut ProvingKey) -> Vec<&mut G1Affine> {
    let ProvingKey { groth16: key, powers, .. } = key;
    let lists = [&mut key.a_query, &mut key.b_g1_query, &mut key.h_query, &mut key.l_query];
    let lists = lists.into_iter().chain([&mut key.vk.gamma_abc_g1, &mut powers.g1]);
    lists.flatten().chain([&mut key.vk.alpha_g1, &mut key.beta_g1, &mut key.delta_g1]).collect()
}

fn in_g2(key: &mut ProvingKey) -> Vec<&mut G2Affine> {
    let ProvingKey { groth16: key, powers, .. } = key;
    let single = [&mut key.vk.beta_g2, &mut key.vk.gamma_g2, &mut key.vk.delta_g2];
    key.b_g2_query
        .iter_mut()
        .chain(single)
        .chain([&mut powers.tau, &mut powers.vanishing])
        .collect()
}

#[test]
fn a_key_with_any_one_point_changed_is_refused() {
    fn each<P: AffineRepr>(points: fn(&mut ProvingKey) -> Vec<&mut P>, offset: P) {
        let mut key = small_key(3);
        for at in 0..points(&mut key).len() {
            let mut crooked = key.clone();
            let point = points(&mut crooked).swap_remove(at);
            *point = (*point + offset).into_affine();
            assert!(matches!(check(&crooked), Err(Error::Subverted(_))), "point {at}");
        }
    }
    check(&small_key(3)).unwrap();
    each(in_g1, G1Affine::generator());
    each(in_g2, G2Affine::generator());
}

#[test]
fn keys_that_would_leak_the_witness_are_refused() {
    let refusal = |change: &dyn Fn(&mut ProvingKey)| {
        let mut key = small_key(3);
        change(&mut key);
        check(&key).unwrap_err().to_string()
    };
    // Without δ nothing is blinded, so a proof is a function of its witness.
    let unblinded = refusal(&|key| {
        (key.groth16.delta_g1, key.groth16.vk.delta_g2) = (G1Affine::zero(), G2Affine::zero())
    });
    assert!(unblinded.contains("is zero"), "{unblinded}");

    // A part outside G₂ would show through the blinding wherever its variable is set.
    let outside =
        (1u8..).find_map(|x| G2Affine::get_point_from_x_unchecked(Fq2::from(x), true)).unwrap();
    let tagged = refusal(&|key| key.groth16.b_g2_query[2] = outside);
    assert!(tagged.contains("outside its group"), "{tagged}");
    let off_curve =
        refusal(&|key| key.groth16.a_query[2] = G1Affine::new_unchecked(1.into(), 1.into()));
    assert!(off_curve.contains("not on its curve"), "{off_curve}");

    // An honest key for other constraints could test a bit of the witness.
    let other = refusal(&|key| *key = small_key(4));
    assert!(other.contains("not those of the billing circuit"), "{other}");
    let short = refusal(&|key| key.groth16.l_query.truncate(1));
    assert!(short.contains("another circuit"), "{short}");
}

#[test]
fn a_key_survives_its_file_and_a_damaged_file_is_refused() {
    let (key, mut file) = (small_key(3), Vec::new());
    key.write(&mut file).unwrap();
    let read = ProvingKey::read(&file[..]).unwrap();
    assert_eq!(read.circuit(), key.circuit());
    check(&read).unwrap();

    for len in (0..file.len()).step_by(97) {
        assert!(matches!(ProvingKey::read(&file[..len]), Err(Error::Malformed(_))), "{len} bytes");
    }
    let first_list = file.windows(2).position(|pair| pair == b"}\n").unwrap() + 2 + 64 + 3 * 128;
    file[first_list..][..8].fill(0xff);
    let endless = ProvingKey::read(&file[..]).err().unwrap().to_string();
    assert!(endless.contains("too long"), "{endless}");
}

#[test]
fn a_key_and_a_circuit_of_format_1_are_still_read() {
    let key = ProvingKey::read(&include_bytes!("../tests/fixtures/proving-key-1")[..]).unwrap();
    check(&key).unwrap();
    let circuit = serde_json::from_str(include_str!("../tests/fixtures/circuit-1.json"));
    assert_eq!(key.circuit(), circuit.unwrap());
}

/// Payers hold statements for keys of format 1, so its constraints must never change.
#[test]
fn the_constraints_of_format_1_are_pinned() {
    let system = r1cs::blank(&parameters());
    let point: Vec<_> = std::iter::successors(Some(Fr::ONE), |x| Some(*x * Fr::from(3)))
        .take(system.values.len())
        .collect();
    let fingerprint =
        system.products(&point).concat().iter().fold(Fr::ZERO, |sum, x| sum * Fr::from(5) + x);
    let pinned = "5884289411894320562406596910367730044837258528023277256878504311914167681081";
    assert_eq!((system.constraints(), fingerprint.to_string()), (260_847, pinned.into()));
}
