from cvsap_ryu.ryu_launcher import make_ryu_importable

make_ryu_importable()
